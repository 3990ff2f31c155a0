;;; gemini-remarks.el --- Remarks on hunks, and the findings of /review  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; Remarks are noted in any kind of review, and go to the model together.  Until
;; then the service stores them with their task.
;;
;; A finding can be made a remark.  Each has a line, which `next-error' walks.
;; Its text is the model's, so its place comes from the line's properties.

;;; Code:

(require 'gemini-request)
(cl-eval-when (compile) (require 'ediff))

;;;; Remarks

(defun gemini--ediff-hunk (state)
  "Return the selected difference of the review STATE as a hunk, in words."
  (with-current-buffer (gemini--ediff-control state)
    (let* ((own (gemini--ediff-text 'A))
           (start (ediff-get-diff-posn 'A 'beg)))
      (list :text (format "At line %d, the user has:\n%s\nand you proposed:\n%s"
                          (with-current-buffer ediff-buffer-A (line-number-at-pos start))
                          own (gemini--ediff-text 'B))
            :ids (seq-mapcat (lambda (hunk) (plist-get hunk :ids)) (gemini--ediff-hunks state))))))

(defun gemini--hunk-here ()
  "Return the task, the review and the hunk under review."
  (if (not gemini--ediff)
      (list gemini--task (gemini--diff-review) (gemini--diff-hunk))
    (with-current-buffer (gemini--ediff-a gemini--ediff) (gemini--confirm-sending))
    (list (gemini--ediff-task gemini--ediff) (gemini--ediff-review gemini--ediff)
          (gemini--ediff-hunk gemini--ediff))))

;;;###autoload
(defun gemini-revise-hunk (remark)
  "Send the hunk under review, with REMARK on how to revise it.
An ediff is closed with its proposal pending, since a new one will come."
  (interactive "sRevise this hunk: ")
  (pcase-let* ((`(,task ,review ,hunk) (gemini--hunk-here))
               (name (plist-get review :name)))
    (when gemini--ediff (gemini--ediff-close gemini--ediff))
    (with-temp-buffer
      (gemini--submit task (concat "Revise this hunk: " remark) name
                      :context (vector (list :name (concat "a hunk of " name)
                                             :text (or (plist-get hunk :text) "")))))))

(defun gemini--read-remark ()
  "Ask for a remark, and return it unless it is empty."
  (let ((remark (read-string "Remark: ")))
    (and (not (string-blank-p remark)) remark)))

(defun gemini--add-remark (task review hunk remark)
  "Note REMARK on HUNK of REVIEW of TASK, or without one, on its file."
  (let ((answer (apply #'gemini--ask task "remark" :ids (vconcat (plist-get hunk :ids))
                       (gemini--fields :name (plist-get review :name) :text remark
                                       :hunk (plist-get hunk :text)))))
    (setf (gemini--task-remarks task) (plist-get answer :remarks))
    (gemini--refresh-views (gemini--task-root task) task)))

(defun gemini--describe-remarks (task)
  "Say how to send the remarks for TASK, as the end of a message, if there are any."
  (let ((count (gemini--task-remarks task)))
    (if (zerop count) ""
      (format "; %s %d remark%s" (gemini--key-hint 'gemini-send-remarks "sends") count
              (if (= count 1) "" "s")))))

;;;###autoload
(defun gemini-remark ()
  "Note a remark on the hunk under review, or in the list, on the file.
\\[gemini-send-remarks] sends all that you have noted."
  (interactive)
  (pcase-let ((`(,task ,review ,hunk) (if (derived-mode-p 'gemini-list-mode)
                                          (list gemini--task (gemini--list-review))
                                        (gemini--hunk-here))))
    (when-let* ((remark (gemini--read-remark)))
      (gemini--add-remark task review hunk remark)
      (when gemini--ediff (gemini--ediff-show-remark gemini--ediff remark))
      (message "Noted%s" (gemini--describe-remarks task)))))

;;;###autoload
(defun gemini-send-remarks (&optional discard)
  "Send the remarks that you have noted on hunks, as one prompt for each task.
With a prefix argument, DISCARD them instead."
  (interactive "P")
  (let ((root (gemini--root)))
    (dolist (noted (or (plist-get (gemini--ask (gemini--find-task root) "remarks") :tasks)
                       (user-error "No remark is noted")))
      (let* ((task (gemini--find-task root (plist-get noted :name)))
             (remarks (plist-get noted :remarks))
             (ids (vconcat (mapcar (lambda (remark) (plist-get remark :id)) remarks))))
        (if discard (gemini--ask task "dropRemarks" :ids ids)
          (gemini--submit-remarks task remarks ids))
        (setf (gemini--task-remarks task) 0)))
    (gemini--refresh-views root)))

(defun gemini--submit-remarks (task remarks ids)
  "Send REMARKS to TASK as one prompt.
The agent removes them by their IDS, once that goes to the model."
  (cl-loop for remark in remarks
           for name = (plist-get remark :name)
           for number from 1
           concat (format "\n%d. %s: %s" number name (plist-get remark :text)) into text
           when (plist-get remark :hunk)
           collect (list :name (format "hunk %d, of %s" number name) :text (plist-get remark :hunk))
           into hunks
           finally (gemini--submit task (concat "Revise your proposals:" text) nil
                                   :context (vconcat hunks) :remarks ids)))

;;;; Findings

(defvar gemini-findings-mode-map
  (let ((map (make-sparse-keymap)))
    (define-key map (kbd "RET") #'gemini-findings-visit)
    (define-key map "n" #'next-error-no-select)
    (define-key map "p" #'previous-error-no-select)
    (define-key map "m" #'gemini-findings-remark)
    (define-key map "r" #'gemini-findings-request)
    map)
  "Keys for the findings of a review.")

(defvar-local gemini--findings-are-of-proposals nil
  "Non-nil if this buffer's findings are about its task's proposals.")

(define-derived-mode gemini-findings-mode special-mode "Findings"
  "Major mode for what /review has found."
  :interactive nil
  (setq next-error-function #'gemini--next-finding
        word-wrap t
        header-line-format (gemini--describe-keys '(("n" . "next") ("RET" . "visit")
                                                    ("m" . "note as a remark")
                                                    ("r" . "ask for a fix")))))

;;;###autoload
(defun gemini-show-findings (review)
  "Show the :findings of REVIEW, which this conversation has asked for."
  (let ((task (if (plist-get review :task) (gemini--find-task gemini--root (plist-get review :task))
                gemini--task)))
    (when (boundp 'evil-emacs-state-modes)
      (add-to-list 'evil-emacs-state-modes 'gemini-findings-mode))
    (with-current-buffer
        (gemini--fill-buffer (gemini--buffer-name "findings" task) #'gemini-findings-mode
                             gemini--root
                             "Found in " (gemini--printable (plist-get review :title)) ":\n"
                             (mapconcat #'gemini--finding-line (plist-get review :findings) ""))
      (gemini--join-task task)
      (setq gemini--findings-are-of-proposals (plist-get review :task)
            next-error-last-buffer (current-buffer))
      (gemini--display-position (current-buffer) (point-min)))))

(defun gemini--finding-line (finding)
  "Return the line for FINDING."
  (propertize (concat (propertize (gemini--describe-place finding) 'face 'link) ": "
                      (gemini--printable (plist-get finding :text)) "\n")
              'gemini-finding finding))

(defun gemini--describe-place (finding)
  "Return the file and the line of FINDING."
  (format "%s:%d" (gemini--printable (plist-get finding :name)) (plist-get finding :line)))

(defun gemini--finding ()
  "Return the finding at point."
  (or (get-text-property (point) 'gemini-finding) (user-error "No finding here")))

(defun gemini--next-finding (count reset)
  "Visit the finding COUNT lines on, from the top if RESET."
  (let ((start (save-excursion (when reset (goto-char (point-min)))
                               (line-beginning-position (1+ count)))))
    (unless (get-text-property start 'gemini-finding) (user-error "No more findings"))
    (goto-char start)
    (dolist (window (get-buffer-window-list)) (set-window-point window start)))
  (let* ((finding (gemini--finding))
         (file (gemini--file (plist-get finding :path) gemini--root))
         (gemini--chosen-root gemini--root))
    (cond ((file-regular-p file)
           (pop-to-buffer (find-file-noselect file) '(nil (inhibit-same-window . t)))
           (goto-char (gemini--line-position (plist-get finding :line))))
          (gemini--findings-are-of-proposals
           (gemini--show-diff gemini--task)
           (gemini--diff-go (plist-get finding :name) 0)
           (forward-line (plist-get finding :line)))
          (t (user-error "%s is not among your files" (plist-get finding :name))))))

(defun gemini-findings-visit ()
  "Go to the place of the finding at point."
  (interactive nil gemini-findings-mode)
  (next-error 0))

(defun gemini-findings-remark ()
  "Note the finding at point as a remark, to send with \\[gemini-send-remarks]."
  (interactive nil gemini-findings-mode)
  (let* ((finding (gemini--finding))
         (line (1- (plist-get finding :line)))
         (review (seq-find (lambda (one) (equal (plist-get one :name) (plist-get finding :name)))
                           (plist-get (gemini--ask gemini--task "reviews" :hunks t :aside t)
                                      :reviews)))
         (hunk (seq-find (lambda (one)
                           (let ((lines (gemini--hunk-lines one)))
                             (<= (1- (plist-get lines :start)) line (plist-get lines :end))))
                         (and gemini--findings-are-of-proposals (plist-get review :hunks)))))
    (gemini--add-remark gemini--task finding hunk
                        (format "Line %d: %s" (1+ line) (plist-get finding :text)))
    (message "Noted%s" (gemini--describe-remarks gemini--task))))

(defun gemini-findings-request ()
  "Ask the agent to mend the finding at point."
  (interactive nil gemini-findings-mode)
  (let ((finding (gemini--finding)))
    (gemini--submit gemini--task
                    (format "A reviewer has found this at %s.  Mend it, or say why it is wrong."
                            (gemini--describe-place finding))
                    nil :context `[(:name "the finding" :text ,(plist-get finding :text))])))

(provide 'gemini-remarks)
;;; gemini-remarks.el ends here
