;;; gemini-summary.el --- The summary of a turn  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; What is left to review when a turn ends, and what its check then finds.

;;; Code:

(require 'gemini-agent)
(require 'gemini-ediff)
(require 'gemini-transcript)

(defvar-local gemini--summarized-run nil
  "The run in the last summary, until the check that follows it has ended.")

(defconst gemini--summary-files 30
  "The most files that a summary names.")

(defconst gemini--summary-keys
  '((gemini-inline-review . "in place") (gemini-ediff-latest-proposal . "in ediff")
    (gemini-diff-proposals . "as a diff") (gemini-test-proposals . "test"))
  "The commands that a summary offers.")

(defun gemini--summarize ()
  "Add a summary of all that is pending to this conversation, without waiting."
  (gemini--add-hook 'gemini--checking-functions #'gemini--complete-summary)
  (let ((conversation (current-buffer)))
    (gemini--ask-later
     gemini--task "reviews" '(:aside t)
     (lambda (answer)
       (when-let* (((buffer-live-p conversation))
                   (reviews (gemini--merge-reviews answer nil)))
         (with-current-buffer conversation
           (gemini--hide-review-links)
           (gemini--say 'plain (gemini--summary-text gemini--task reviews))
           (setq gemini--summarized-run (plist-get (car reviews) :lastRun))
           (gemini--keep-checked gemini--task)))))))

(defun gemini--complete-summary (task)
  "Add to the last summary of TASK what its check has found since."
  (when-let* (((not (gemini--task-checking task)))
              (conversation (gemini--task-conversation task))
              (told (buffer-local-value 'gemini--summarized-run conversation)))
    (with-current-buffer conversation (setq gemini--summarized-run nil))
    (gemini--ask-later
     task "lastRun" nil
     (lambda (mark)
       (when (and (buffer-live-p conversation) (plist-get mark :lastRun) (not (gemini--busy-p task))
                  (not (equal (plist-get (plist-get mark :lastRun) :text) (plist-get told :text))))
         (with-current-buffer conversation
           (gemini--say 'plain (gemini--with-font-lock-faces
                                (concat "Checked: " (gemini--describe-run mark))))))))))

(defun gemini--hide-review-links ()
  "Hide the last turn's links to its proposals, as the summary has its own."
  (gemini--above-input
    (let ((start (gemini--output-start)))
      (while (setq start (text-property-any start gemini--end 'gemini-review-link t))
        (let ((end (1+ (next-single-property-change start 'gemini-review-link))))
          (add-text-properties start end '(invisible gemini-markup display nil))
          (setq start end))))))

(defun gemini--summary-text (task reviews)
  "Return the summary of REVIEWS of TASK."
  (let* ((shown (seq-take reviews gemini--summary-files))
         (width (apply #'max
                       (mapcar (lambda (one) (string-width (gemini--describe-file one))) shown)))
         (keys (mapcar (pcase-lambda (`(,command . ,label))
                         (cons (substring-no-properties
                                (substitute-command-keys (format "\\[%s]" command)))
                               label))
                       gemini--summary-keys)))
    (gemini--with-font-lock-faces
     (concat "\n" (propertize "To review" 'face 'bold) " ("
             (string-join (delete-dups (mapcar #'gemini--describe-run reviews)) "; ") ")\n"
             (mapconcat (lambda (review) (gemini--summary-line task review width)) shown "")
             (and (nthcdr gemini--summary-files reviews)
                  (format "  and %d more\n" (- (length reviews) gemini--summary-files)))
             (gemini--describe-keys keys)))))

(defun gemini--summary-line (task review width)
  "Return the line for REVIEW of TASK, whose name has WIDTH columns."
  (let ((name (gemini--describe-file review))
        (kind (gemini--describe-kind review)))
    (concat "  " (make-text-button (copy-sequence name) nil 'follow-link t 'face 'link
                                   'action (lambda (_)
                                             (gemini--ediff-path task (plist-get review :path))))
            (make-string (- width (string-width name) -2) ?\s)
            (string-join `(,@(delete-dups (gemini--count-columns review))
                           ,@(and (not (equal kind "modify")) (list kind))
                           ,@(gemini--describe-looks review) ,@(gemini--describe-notes review)
                           ,@(and (plist-get review :conflict)
                                  (list (propertize "conflict" 'face 'error))))
                         " ")
            "\n")))

(defun gemini--with-font-lock-faces (text)
  "Return TEXT with faces that Font Lock will not remove."
  (pcase-dolist (`(,start ,end ,properties) (object-intervals text))
    (put-text-property start end 'font-lock-face (plist-get properties 'face) text))
  text)

(provide 'gemini-summary)
;;; gemini-summary.el ends here
