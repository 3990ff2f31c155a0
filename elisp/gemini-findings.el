;;; gemini-findings.el --- What /review has found  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; A line for each finding, which `next-error' walks.  The text is the model's,
;; so places come from the line's properties, and nothing is read from it.

;;; Code:

(require 'gemini-remarks)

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
                gemini--task))
        (inhibit-read-only t))
    (with-current-buffer (get-buffer-create (gemini--buffer-name "findings" task))
      (erase-buffer)
      (when (boundp 'evil-emacs-state-modes)
        (add-to-list 'evil-emacs-state-modes 'gemini-findings-mode))
      (gemini-findings-mode)
      (gemini--join-task task)
      (setq default-directory gemini--root
            gemini--findings-are-of-proposals (plist-get review :task)
            next-error-last-buffer (current-buffer))
      (insert "Found in " (gemini--printable (plist-get review :title)) ":\n")
      (dolist (finding (plist-get review :findings))
        (insert (propertize (concat (propertize (gemini--describe-place finding) 'face 'link) ": "
                                    (gemini--printable (plist-get finding :text)) "\n")
                            'gemini-finding finding)))
      (goto-char (point-min))
      (gemini--show (current-buffer) (point-min)))))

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
           (gemini--show-view gemini--task "diff" #'gemini-diff-mode)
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

(provide 'gemini-findings)
;;; gemini-findings.el ends here
