;;; gemini-remarks.el --- Remarks on hunks  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; Remarks are noted in any kind of review, and go to the model together.  Until
;; then the service stores them with their task.

;;; Code:

(require 'gemini-request)
(cl-eval-when (compile) (require 'ediff))

(defun gemini--ediff-hunk ()
  "Return the current hunk of the review, as the user's lines and the proposal's."
  (with-current-buffer (gemini--ediff-control gemini--ediff)
    (unless (ediff-valid-difference-p) (user-error "No hunk is selected"))
    (let ((side (lambda (name)
                  (ediff-get-region-contents ediff-current-difference name ediff-control-buffer))))
      (format "At line %d, the user has:\n%s\nand you proposed:\n%s"
              (let ((start (ediff-get-diff-posn 'A 'beg)))
                (with-current-buffer ediff-buffer-A (line-number-at-pos start)))
              (funcall side 'A) (funcall side 'B)))))

(defun gemini--hunk-here ()
  "Return the task, the review and the hunk under review."
  (if (not gemini--ediff)
      (list gemini--task (gemini--diff-review) (gemini--diff-hunk))
    (with-current-buffer (gemini--ediff-a gemini--ediff) (gemini--confirm-sending))
    (list (gemini--ediff-task gemini--ediff) (gemini--ediff-review gemini--ediff)
          (list :text (gemini--ediff-hunk) :ids (gemini--ediff-ids gemini--ediff)))))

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
      (format "; %s %d remark%s" (gemini--say-key 'gemini-send-remarks "sends") count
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
      (let ((task (gemini--find-task root (plist-get noted :name)))
            (remarks (plist-get noted :remarks)))
        (unless discard (gemini--submit-remarks task remarks))
        (gemini--ask task "dropRemarks"
                     :ids (vconcat (mapcar (lambda (remark) (plist-get remark :id)) remarks)))
        (setf (gemini--task-remarks task) 0)))
    (gemini--refresh-views root)))

(defun gemini--submit-remarks (task remarks)
  "Send REMARKS to TASK as one prompt."
  (cl-loop for remark in remarks
           for name = (plist-get remark :name)
           for number from 1
           concat (format "\n%d. %s: %s" number name (plist-get remark :text)) into text
           when (plist-get remark :hunk)
           collect (list :name (format "hunk %d, of %s" number name) :text (plist-get remark :hunk))
           into hunks
           finally (gemini--submit task (concat "Revise your proposals:" text) nil
                                   :context (vconcat hunks))))

(provide 'gemini-remarks)
;;; gemini-remarks.el ends here
